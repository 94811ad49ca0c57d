//! `radiomap locators`

use serde_json::json;

use super::options::Options;
use super::print;
use crate::error::Result;
use crate::locate::{Entry, LOCATORS};

pub fn run(options: &Options) -> Result<()> {
    let needs = |entry: &Entry| entry.needs.iter().map(|need| need.name()).collect::<Vec<_>>();
    if options.json {
        return LOCATORS.iter().try_for_each(|entry| {
            print::json(&json!({"name": entry.name, "sees": entry.sees.name(), "needs": needs(entry), "summary": entry.summary}))
        });
    }
    let rows = LOCATORS.iter().map(|entry| {
        [entry.name, entry.sees.name(), &needs(entry).join(", "), entry.summary]
            .map(str::to_owned)
            .to_vec()
    });
    let head = ["locator", "sees", "needs", "method"].map(str::to_owned).to_vec();
    print::text(&print::table(&[head].into_iter().chain(rows).collect::<Vec<_>>(), 4))
}
