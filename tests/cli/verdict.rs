//! The summary that `build`, `validate` and `refresh` print when they finish.

use crate::{HEADER, Scratch, row_of, street};

const QUICK: &str = "--locators centroid,posterior,tracker,smoother,nn";

/// The lines from `label` to the next label.
fn part<'a>(printed: &'a str, label: &str) -> Vec<&'a str> {
    let mut lines = printed.lines().skip_while(|line| !line.starts_with(label));
    lines.next().into_iter().chain(lines.take_while(|line| line.starts_with(' '))).collect()
}

#[test]
fn overlap_and_accuracy_are_reported_separately_and_the_table_is_sorted() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..3));
    // Half of the test is a street further north, with access points of its own.
    let elsewhere = street(4..5).replace(",50.0,", ",50.01,").replace(",ap", ",other");
    scratch.write("test/here.csv", street(3..4));
    scratch.write("test/elsewhere.csv", elsewhere);
    let printed = scratch.ok(&format!("build survey.csv --test test -o map {QUICK}"));
    let validation = &scratch.json("inspect map")["validation"];

    let overlap = "50% of 240 test scans lay on surveyed ground, and 50% got a fix.";
    assert!(part(&printed, "Overlap")[0].ends_with(overlap), "{printed}");
    let accuracy = part(&printed, "Accuracy");
    for (line, title) in accuracy[1..].iter().zip(["one scan", "live", "after the trip"]) {
        let words: Vec<&str> =
            line.trim().strip_prefix(title).unwrap().split_whitespace().collect();
        let median_m = row_of(validation, words[0])["surveyed_ground"]["p50_m"].as_f64().unwrap();
        assert!((words[2].parse::<f64>().unwrap() / median_m - 1.0).abs() < 0.02, "{printed}");
    }
    assert!(accuracy.len() >= 4);
    assert!(part(&printed, "Limit")[1].contains("more ground"), "{printed}");
    assert!(part(&printed, "Files")[0].contains("map, and map.html"));
    assert!(printed.ends_with("radiomap refresh NEW_LOGS --map map\n"));

    let names = |title| {
        part(&printed, title).into_iter().skip(1).map(|row| row.split_whitespace().next().unwrap())
    };
    let median_m = |name| row_of(validation, name)["surveyed_ground"]["p50_m"].as_f64().unwrap();
    assert!(names("one scan:").count() == 3 && names("one scan:").map(median_m).is_sorted());
    assert_eq!(Vec::from_iter(names("live:")), ["tracker"]);
}

#[test]
fn the_reported_limitation_depends_on_the_survey() {
    let scratch = Scratch::new();
    let limit_of = |name: &str, table: String| {
        scratch.write(name, table);
        part(&scratch.ok(&format!("build {name} -o {name}.map {QUICK}")), "Limit").join("\n")
    };
    assert!(limit_of("days", street(0..3)).contains("No gap"));
    assert!(limit_of("day", street(0..1)).contains("another day"));
    let (all, mut seen) = (street(0..4), std::collections::BTreeSet::new());
    let is_first =
        |row: &&str| seen.insert((row[..4].to_owned(), row.split(',').nth(6).unwrap().to_owned()));
    let firsts: String =
        all.lines().skip(1).filter(is_first).map(|row| format!("{row},0\n")).collect();
    assert!(limit_of("firsts", format!("{HEADER},complete\n{firsts}")).contains("every sighting"));
}

#[test]
fn validate_and_refresh_print_a_summary_and_the_next_command_is_shell_quoted() {
    let scratch = Scratch::with_map();
    scratch.write("new.csv", street(3..4));
    let printed = scratch.ok(&format!("validate new.csv --map map {QUICK}"));
    assert!(
        part(&printed, "Overlap")[0].contains("100% of 120") && part(&printed, "Files").is_empty()
    );
    let failed = scratch.run(&format!("refresh new.csv --map map --max-p50-m 0.001 {QUICK}"));
    let printed = String::from_utf8(failed.stdout).unwrap();
    assert!(
        part(&printed, "Files")[0].contains("a gate failed") && part(&printed, "Next").is_empty()
    );
    scratch.ok(&format!("build survey.csv -o tested {QUICK} --set refresh.retune_share=1"));
    let printed = scratch.ok(&format!("refresh new.csv --map tested {QUICK}"));
    assert!(part(&printed, "Files")[1].contains("of the new logs"), "{printed}");
    assert!(scratch.text("tested.html").contains("older than the map"));
    let printed = scratch.ok("refresh new.csv --map map --no-validate -o a;$(b)");
    assert!(printed.ends_with("radiomap validate OTHER_LOGS --map 'a;$(b)'\n"), "{printed}");
}

#[test]
fn similar_warnings_are_merged_on_the_terminal_but_listed_in_full_in_json() {
    let scratch = Scratch::new();
    scratch.write("logs/survey.csv", street(0..1));
    (0..5).for_each(|number| scratch.write(&format!("logs/note{number}.txt"), "no log"));
    let messages = scratch.messages("build logs -o map --no-validate");
    assert!(
        messages.matches("skipped").count() == 1 && messages.contains("4 more files"),
        "{messages}"
    );
    assert_eq!(scratch.json("inspect map")["warnings"].to_string().matches("skipped").count(), 5);
}
