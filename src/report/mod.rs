//! Generates the HTML report of a map.
//!
//! The page draws directly on a canvas, because a city has too many marks for one DOM element each,
//! and a site plan does not fit a map library's projection.

mod advice;
mod areas;
mod floor_plan;
mod ground;
mod levels;
mod signal;
mod summary;
mod verdict;
pub mod warnings;

use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::json;
use sha2::{Digest, Sha256};

pub use advice::{Advice, advice};
pub use summary::AtlasSummary;
pub use verdict::{Verdict, signal_lines, title_of};

use runtime::error::Result;
use runtime::map::Map;
use runtime::settings::ReportSettings;
use runtime::survey::EmitterId;

use crate::export::escape_markup;
use crate::store::access::Access;
use crate::store::{self, atomic};

const MAX_BYTES: usize = 14_000_000;
const START: &str = "<!doctype html>\n<!-- radiomap report -->\n";
const SCRIPT: &str = concat!(
    include_str!("page/common.js"),
    include_str!("page/verdict.js"),
    include_str!("page/earth.js"),
    include_str!("page/view.js"),
    include_str!("page/layers.js"),
    include_str!("page/signal.js"),
    include_str!("page/background.js"),
    include_str!("page/streets.js"),
    include_str!("page/floor_plan.js"),
    include_str!("page/areas.js"),
    include_str!("page/place.js"),
    include_str!("page/map.js"),
    include_str!("page/locators.js"),
    include_str!("page/data.js"),
);

/// The maximum number of items of each kind on the page. Any excess is merged or sampled.
#[derive(Clone, Copy)]
struct Budget {
    points: usize,
    scans: usize,
    emitters: usize,
    /// The maximum number of RSSI squares, summed over all emitters.
    squares: usize,
}

impl Budget {
    const FULL: Self =
        Self { points: 300_000, scans: 120_000, emitters: 300_000, squares: 1_600_000 };

    fn reduced(self) -> Self {
        let [points, scans, emitters, squares] =
            [self.points, self.scans, self.emitters, self.squares].map(|limit| limit * 3 / 4);
        Self { points, scans, emitters, squares }
    }
}

/// Returns the path at which `build` writes the report of the map at `path`.
pub fn beside(path: &Path) -> PathBuf {
    match path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("html")) {
        true => path.with_extension("report.html"),
        false => path.with_extension("html"),
    }
}

pub fn is_report(path: &Path) -> bool {
    let mut head = [0; START.len()];
    let mut read = || std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut head));
    path.is_file() && read().is_ok() && head == START.as_bytes()
}

/// How much a report shows.
#[derive(Clone, Copy)]
pub enum Detail<'a> {
    /// Everything, with the emitters of these names at full resolution.
    Full(&'a [String]),
    /// No tracks, times, file names or addresses.
    Summary,
}

/// The options for one report.
pub struct Request<'a> {
    pub title: &'a str,
    /// The emitters to show at full resolution, however large the map is.
    pub in_full: &'a [EmitterId],
    pub is_summary: bool,
    pub whole: Option<AtlasSummary<'a>>,
    pub settings: &'a ReportSettings,
}

pub fn html(map: &Map, request: &Request<'_>) -> String {
    page(map, request, MAX_BYTES)
}

/// Writes the page. It shows the tracks, so it should get the `access` of its map.
pub fn write(html: &str, path: &Path, access: Option<Access>) -> Result<()> {
    if store::is_map(path) {
        return Err(store::would_replace_map(path));
    }
    atomic::write_with(path, access, |out| out.write_all(html.as_bytes()))
}

fn page(map: &Map, request: &Request<'_>, max_bytes: usize) -> String {
    let passes = map.model.passes();
    let mut summary =
        summary::of(map, request.title, &passes, request.whole.as_ref(), request.settings);
    let mut tile_origin = request.settings.tile_url.origin().to_string();
    if request.is_summary {
        summary = summary::for_a_customer(&summary, map);
        tile_origin.clear();
    }
    let title = escape_markup(summary["title"].as_str().unwrap_or_default());
    // Escape `<` so that user-supplied text cannot close the script element or open a comment.
    let summary = summary.to_string().replace('<', "\\u003c");
    let signal = &signal::of(&map.model, &passes, request.is_summary);
    let plan = &floor_plan::of(&map.model.plan);
    let mut budget = Budget::FULL;
    let drawing = loop {
        let ground = ground::Ground::of(map, &passes, budget);
        let drawing = packed(&match request.is_summary {
            true => Drawing {
                ground: ground.without_trips(),
                emitters: Default::default(),
                signal,
                plan,
            },
            false => {
                let emitters = levels::Emitters::of(&map.model, &ground, request.in_full, budget);
                Drawing { ground, emitters, signal, plan }
            }
        });
        if drawing.len() + summary.len() <= max_bytes || budget.emitters < 10 {
            break drawing;
        }
        budget = budget.reduced();
    };
    let policy = format!(
        "default-src 'none'; img-src data: {tile_origin}; style-src 'unsafe-inline'; script-src 'sha256-{}'",
        BASE64_STANDARD.encode(Sha256::digest(SCRIPT))
    );
    format!(
        "{START}<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{policy}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <link rel=\"icon\" href=\"data:,\">\n<title>{title} - radiomap</title>\n<style>{}</style>\n</head>\n\
         <body>\n{}<script type=\"application/json\" id=\"summary\">{summary}</script>\n\
         <script type=\"application/json\" id=\"drawing\">{}</script>\n\
         <script type=\"module\">{SCRIPT}</script>\n</body>\n</html>\n",
        include_str!("page/page.css"),
        include_str!("page/body.html"),
        json!(drawing),
    )
}

#[derive(Serialize)]
struct Drawing<'a> {
    signal: &'a [signal::DrawnNetwork],
    plan: &'a serde_json::Value,
    ground: ground::Ground,
    emitters: levels::Emitters,
}

/// Serialises a value as JSON, compresses it with gzip and encodes it in Base64.
fn packed(value: &impl Serialize) -> String {
    let json = serde_json::to_vec(value).expect("it is plain data");
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(&json[..], flate2::Compression::default())
        .read_to_end(&mut packed)
        .expect("memory can be read");
    BASE64_STANDARD.encode(packed)
}

/// Integers that are serialised as successive differences, which compress far better.
#[derive(Default)]
struct Deltas(Vec<i64>);

impl Serialize for Deltas {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let before = [0].iter().chain(&self.0);
        serializer.collect_seq(self.0.iter().zip(before).map(|(now, before)| now - before))
    }
}

impl FromIterator<i64> for Deltas {
    fn from_iter<I: IntoIterator<Item = i64>>(numbers: I) -> Self {
        Self(numbers.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use fixtures::street;

    use super::*;

    #[test]
    fn a_page_that_would_be_too_large_is_aggregated() {
        let map = street();
        let squares = |budget| {
            let ground = ground::Ground::of(&map, &map.model.passes(), budget);
            packed(&levels::Emitters::of(&map.model, &ground, &[], budget)).len()
        };
        let tight = Budget { points: 10, scans: 10, emitters: 2, squares: 4 };
        assert!(squares(tight) < squares(Budget::FULL) / 2);
        let request = Request {
            title: "",
            in_full: &[],
            is_summary: false,
            whole: None,
            settings: &map.settings().report,
        };
        assert!(page(&map, &request, 0).len() < page(&map, &request, usize::MAX).len());
    }
}
