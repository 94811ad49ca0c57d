//! Settings for the HTML report.

use serde::{Deserialize, Serialize};

use super::section;

section! {
    ReportSettings {
        /// URL template of the background map tiles. They load only when the reader turns the
        /// background on.
        tile_url: TileUrl = TileUrl("https://tile.openstreetmap.org/{z}/{x}/{y}.png".to_owned()),
        /// Attribution that the report shows for the background tiles.
        tile_credit: String = "© OpenStreetMap contributors".to_owned(),
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "String")]
#[schemars(inline)]
pub struct TileUrl(String);

impl TileUrl {
    /// Returns the scheme, host and port.
    pub fn origin(&self) -> &str {
        self.0.match_indices('/').nth(2).map_or(&self.0, |(end, _)| &self.0[..end])
    }
}

impl TryFrom<String> for TileUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        // In Leaflet's templates, `{s}` stands for one of the subdomains a, b and c.
        let url = Self(text.replace("{s}", "a"));
        let host =
            ["https://", "http://"].iter().find_map(|start| url.origin().strip_prefix(start));
        // The host is inserted into the page's Content Security Policy, so it must be plain.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || ".-:".contains(c);
        let is_valid = host.is_some_and(|host| !host.is_empty() && host.chars().all(is_plain))
            && ["{z}", "{x}", "{y}"].iter().all(|field| url.0.contains(field));
        if is_valid { Ok(url) } else { Err("must be like https://HOST/{z}/{x}/{y}.png") }
    }
}

#[cfg(test)]
mod tests {
    use crate::settings::Settings;

    #[test]
    fn a_tile_url_has_a_plain_host_and_all_three_fields() {
        let origin = |url: &str| {
            let mut settings = Settings::default();
            settings.set("report.tile_url", url).ok()?;
            Some(settings.report.tile_url.origin().to_owned())
        };
        assert_eq!(origin("http://127.0.0.1:80/{z}/{x}/{y}").unwrap(), "http://127.0.0.1:80");
        assert_eq!(origin("https://{s}.t.example/?{x},{y},{z}").unwrap(), "https://a.t.example");
        for url in ["https://t.example/{z}/{x}", "javascript:{z}{x}{y}", "http://a;b *\"/{z}{x}{y}"]
        {
            assert_eq!(origin(url), None, "{url}");
        }
    }
}
