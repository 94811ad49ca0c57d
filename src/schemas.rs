//! Tests that the generated schemas and settings table match the types that they describe.
//! `RADIOMAP_REGENERATE=1 cargo unit schemas` rewrites them.

use std::path::Path;

use papers::LOCATORS;
use runtime::settings::{KEYS, Settings, choices};
use schemars::schema_for;

fn read(name: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(name)).unwrap_or_default()
}

fn assert_current(name: &str, expected: &str) {
    if std::env::var_os("RADIOMAP_REGENERATE").is_some() {
        std::fs::write(Path::new(env!("CARGO_MANIFEST_DIR")).join(name), expected).unwrap();
    }
    assert!(read(name) == expected, "{name} is out of date; see src/schemas.rs");
}

#[test]
fn the_json_schemas_are_current() {
    let schemas = [
        ("settings", schema_for!(Settings)),
        ("manifest", schema_for!(runtime::bundle::Manifest)),
        ("atlas", schema_for!(runtime::map::AtlasIndex)),
        ("validation", schema_for!(runtime::map::Validation)),
        ("inspect", schema_for!(crate::cli::Summary)),
        ("profile", schema_for!(ingest::profile::Profile)),
        ("plan", schema_for!(crate::plan::Outline)),
        ("coverage", schema_for!(crate::pipeline::CoverageReport)),
        ("refresh", schema_for!(crate::pipeline::RefreshReport)),
        ("study", schema_for!(crate::pipeline::Study)),
    ];
    for (name, schema) in schemas {
        let text = serde_json::to_string_pretty(&schema).unwrap() + "\n";
        assert_current(&format!("schemas/{name}.schema.json"), &text);
    }
}

#[test]
fn the_table_of_settings_is_current() {
    const HEAD: &str = "| Key | Default | Meaning |\n|---|---|---|\n";
    let defaults = serde_json::to_value(Settings::default()).unwrap();
    let row = |(key, schema): &(String, serde_json::Value)| {
        let default = key.split('.').fold(&defaults, |inner, name| &inner[name]).to_string();
        let unset = if schema["type"] == "array" { "[]" } else { "auto" };
        let default = default.trim_matches('"').trim_end_matches(".0").replace("null", unset);
        let meaning = schema["description"].as_str().expect("every setting is described");
        let words = match choices(schema) {
            words if words.is_empty() => String::new(),
            words => format!(" One of `{}`.", words.join("`, `")),
        };
        format!("| `{key}` | `{default}` | {}{words} |\n", meaning.replace('\n', " "))
    };
    let page = read("docs/settings.md");
    let introduction = page.split(HEAD).next().unwrap();
    assert_current(
        "docs/settings.md",
        &format!("{introduction}{HEAD}{}", KEYS.iter().map(row).collect::<String>()),
    );
}

#[test]
fn every_locator_has_a_row_in_the_docs() {
    let page = read("docs/locators.md");
    for spec in LOCATORS.iter() {
        assert!(page.contains(&format!("\n| `{}` |", spec.name)), "{}", spec.name);
    }
}
