//! `radiomap locators`

use serde_json::json;

use super::options::Options;
use super::print;
use crate::error::Result;
use crate::locate::{LOCATORS, LocatorSpec};

pub fn run(options: &Options) -> Result<()> {
    let needs = |spec: &LocatorSpec| spec.needs.iter().map(|need| need.name()).collect::<Vec<_>>();
    if options.json {
        return LOCATORS.iter().try_for_each(|spec| {
            print::json(&json!({"name": spec.name, "sees": spec.sees.name(), "needs": needs(spec), "summary": spec.summary}))
        });
    }
    let rows = LOCATORS.iter().map(|spec| {
        [spec.name, spec.sees.name(), &needs(spec).join(", "), spec.summary]
            .map(str::to_owned)
            .to_vec()
    });
    let head = ["locator", "sees", "needs", "method"].map(str::to_owned).to_vec();
    print::text(&print::table(&[head].into_iter().chain(rows).collect::<Vec<_>>(), 4))
}
