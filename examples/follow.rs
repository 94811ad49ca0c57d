//! Follows a receiver scan by scan: `cargo run --no-default-features --example follow MAP EMITTER`

fn main() -> Result<(), radiomap::Error> {
    let args: Vec<String> = std::env::args().collect();
    let map = radiomap::RadioMap::open(&args[1])?;
    let mut tracker = map.locator("tracker")?;
    for second in 0..5 {
        let scan = radiomap::Scan::new().at_ms(1000 * second).heard("wifi", &args[2], -61.0);
        println!("{:?}", tracker.locate(&scan).map(|fix| (fix.lat_lon, fix.r95_m)));
    }
    Ok(())
}
