//! A client of everything that the first release made public, written as its users could write it.
//! It must go on compiling and passing as it is.

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use radiomap::{Build, Error, Fix, Locator, RadioMap, Scan, Settings};

use crate::{Scratch, sample};

fn is_plain<T: Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static>() {}
fn is_clone<T: Clone>() {}
fn is_copy<T: Copy>() {}
fn is_default<T: Default>() {}
fn is_comparable<T: PartialEq>() {}
fn is_send<T: Send + Unpin>() {}
fn is_error<T: std::error::Error + Display + Send + Sync + 'static>() {}
fn is_data<T: serde::Serialize + serde::de::DeserializeOwned + schemars::JsonSchema>() {}

fn start<'m>(map: &'m RadioMap, name: &str) -> Result<Locator<'m>, Error> {
    map.locator(name)
}

fn kind(error: Error) -> &'static str {
    match error {
        Error::Io { path, source, .. } => {
            let _: (PathBuf, std::io::Error) = (path, source);
            "io"
        }
        Error::Input { path, line, problem, .. } => {
            let _: (PathBuf, Option<u64>, String) = (path, line, problem);
            "input"
        }
        Error::Setting { key, problem, .. } => {
            let _: [String; 2] = [key, problem];
            "setting"
        }
        Error::Unusable(_) => "unusable",
        Error::GateFailed(_) => "gate",
        _ => "other",
    }
}

#[test]
fn the_released_types_keep_their_traits_and_functions() {
    let _ = [
        is_plain::<Build>,
        is_plain::<Fix>,
        is_plain::<RadioMap>,
        is_plain::<Scan>,
        is_plain::<Settings>,
    ];
    let _ = [is_clone::<Build>, is_clone::<Scan>, is_clone::<Settings>, is_copy::<Fix>];
    let _ = [is_default::<RadioMap>, is_default::<Scan>, is_default::<Settings>];
    let _ = [is_comparable::<Fix>, is_comparable::<RadioMap>, is_comparable::<Settings>];
    let _ = [is_send::<Locator<'_>>, is_error::<Error>, is_data::<Settings>];
    let _: fn() -> ExitCode = radiomap::run_command_line;
    assert!(RadioMap::default() == RadioMap::default());
    assert_eq!(Error::Unusable("so".to_owned()).to_string(), "so");
    assert_eq!(Error::GateFailed("so".to_owned()).to_string(), "a gate failed: so");
}

#[test]
fn a_client_of_the_first_release_builds_stores_and_locates() -> Result<(), Error> {
    let (scratch, mut settings) = (Scratch::new(), Settings::default());
    scratch.write("survey.csv", crate::street(0..3));
    settings.set("validation.locators", "nn")?;
    settings.set_from_toml("[particles]\ncount = 10")?;
    let build = Build::new([scratch.path("survey.csv")]).settings(settings.clone());
    let built: RadioMap = build.run()?;
    built.save(scratch.path("map"))?;
    let map = RadioMap::open(scratch.path("map"))?;
    assert!(map.settings() == &settings && map.validation_json().unwrap().contains("p50_m"));

    let scan =
        Scan::new().at_ms(0).partial().served_by("wifi", "ap3", -58.0).heard("wifi", "ap4", None);
    let fix: Fix = start(&map, "tracker")?.locate(&scan).unwrap();
    let Fix { lat_lon, xy_m, z_m, floor, r68_m, r95_m, .. } = fix;
    let (lat, lon): (f64, f64) = lat_lon.unwrap();
    assert!(
        (lat - 50.0).abs() < 1e-5
            && (lon - 8.0 - 150.0 / 71_696.0).abs() < 5e-4
            && xy_m.1.abs() < 1.0
    );
    assert_eq!((z_m, floor), (None::<f64>, None::<i32>));
    assert!(0.0 < r68_m && r68_m < r95_m);
    settings.set("nn.k", "2")?;
    assert!(map.locator_with("knn", &settings)?.locate(&scan).is_some());

    let unchecked = build.clone().without_validation();
    settings.set("gate.max_p50_m", "0")?;
    let errors = [
        unchecked.clone().roads("none.osm").run().err(),
        unchecked.towers(Path::new(&sample("town/roads.osm"))).run().err(),
        settings.set("nn.k", "0").err(),
        start(&map, "smoother").err(),
        build.settings(settings).run().err(),
    ];
    assert_eq!(
        errors.map(|error| kind(error.unwrap())),
        ["io", "input", "setting", "unusable", "gate"]
    );
    Ok(())
}
