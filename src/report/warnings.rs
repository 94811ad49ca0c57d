//! Merges warnings that report the same problem in many files.

use runtime::text::grouped;
use rustc_hash::FxHashMap;

const MIN_WARNINGS_TO_MERGE: usize = 3;
const MAX_NAMED_FILES: usize = 2;

/// Merges each group of warnings that differ only in file name and numbers into its first warning.
/// A warning about a file begins with the file's name and a colon.
pub fn merge_similar(warnings: &[String]) -> Vec<String> {
    let mut groups: Vec<Vec<&str>> = Vec::new();
    let mut numbers: FxHashMap<String, usize> = FxHashMap::default();
    for warning in warnings {
        let number = match warning.split_once(": ") {
            Some((_, words)) => *numbers.entry(grouping_key(words)).or_insert(groups.len()),
            None => groups.len(),
        };
        if number == groups.len() {
            groups.push(Vec::new());
        }
        groups[number].push(warning);
    }
    let mut merged = Vec::new();
    for group in groups {
        if group.len() < MIN_WARNINGS_TO_MERGE {
            merged.extend(group.into_iter().map(str::to_owned));
            continue;
        }
        let others = &group[1..];
        let names: Vec<&str> = others
            .iter()
            .take(MAX_NAMED_FILES)
            .filter_map(|warning| warning.split(": ").next())
            .collect();
        let more = if others.len() > MAX_NAMED_FILES { ", ..." } else { "" };
        merged.push(format!(
            "{}\n  likewise in {} more files: {}{more}",
            group[0],
            grouped(others.len()),
            names.join(", ")
        ));
    }
    merged
}

/// Returns a grouping key: the text without plural endings and without words that contain a digit.
fn grouping_key(words: &str) -> String {
    let plain =
        words.split_whitespace().filter(|word| !word.contains(|c: char| c.is_ascii_digit()));
    plain.map(|word| word.trim_end_matches('s')).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_or_more_similar_warnings_are_merged_and_others_are_kept() {
        let warnings = [
            "a.csv: 1 row came twice (line 4)",
            "the survey is small",
            "a.csv: it is cut off",
            "b.csv: 1,200 rows came twice (line 17)",
            "b.csv: it is cut off",
            "c.csv: 3 rows came twice (line 2)",
            "d.csv: 9 rows came twice (line 2)",
        ];
        let expected = [
            "a.csv: 1 row came twice (line 4)\n  likewise in 3 more files: b.csv, c.csv, ...",
            "the survey is small",
            "a.csv: it is cut off",
            "b.csv: it is cut off",
        ];
        assert_eq!(merge_similar(&warnings.map(str::to_owned)), expected);
    }
}
