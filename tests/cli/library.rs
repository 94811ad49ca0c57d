use radiomap::{Build, RadioMap, Scan};

use crate::{Scratch, columns, street};

#[test]
fn the_library_builds_the_same_map_and_gives_the_same_fix_as_the_command() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..2));
    scratch.ok("build survey.csv -o by-command --no-validate");
    Build::new([scratch.path("survey.csv")])
        .without_validation()
        .run()
        .unwrap()
        .save(scratch.path("map"))
        .unwrap();
    assert!(scratch.bytes("map") == scratch.bytes("by-command"));

    scratch.write(
        "log.csv",
        "scan,radio,emitter,rss\n1,wifi,ap3,-60\n1,wifi,ap4,-72\n1,wifi,new,-80\n",
    );
    let map = RadioMap::open(scratch.path("map")).unwrap();
    let scan = Scan::new()
        .heard("WiFi", "ap3", -60.0)
        .heard("wifi", "ap4", -72.0)
        .heard("wifi", "new", -80.0);
    let fix = map.locator("kernel").unwrap().locate(&scan).unwrap();
    let printed = columns(&scratch.ok("locate log.csv --map map --locator kernel"), &[4]);
    assert!(
        (printed.lines().nth(1).unwrap().parse::<f64>().unwrap() - fix.lat_lon.unwrap().1).abs()
            < 1e-8
    );
    assert!(map.locator("pf-road").is_err());
}
