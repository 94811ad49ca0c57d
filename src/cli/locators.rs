//! `radiomap locators`

use runtime::error::Result;
use serde_json::json;

use super::options::Options;
use super::print;

pub fn run(options: &Options) -> Result<()> {
    let specs = crate::api::locators();
    if options.json {
        return specs.iter().try_for_each(|spec| {
            print::json(&json!({"name": spec.name, "sees": spec.sees.name(), "needs": spec.needs, "summary": spec.summary}))
        });
    }
    let rows = specs.iter().map(|spec| {
        [spec.name, spec.sees.name(), &spec.needs.join(", "), spec.summary]
            .map(str::to_owned)
            .to_vec()
    });
    let head = ["locator", "sees", "needs", "method"].map(str::to_owned).to_vec();
    print::text(&print::table(&[head].into_iter().chain(rows).collect::<Vec<_>>(), 4))
}
