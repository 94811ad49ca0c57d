//! Converts between coordinate reference systems and WGS 84, using GDAL.

#[cfg(feature = "gdal")]
pub use with_gdal::{Crs, silence_gdal};
#[cfg(not(feature = "gdal"))]
pub use without_gdal::{Crs, NEEDS_GDAL};

#[cfg(feature = "gdal")]
mod with_gdal {
    use gdal::spatial_ref::{AxisMappingStrategy, CoordTransform, SpatialRef};
    use runtime::frame::Degrees;

    /// Converts between a coordinate system, with easting first, and WGS 84.
    pub struct Crs {
        to_degrees: CoordTransform,
        from_degrees: CoordTransform,
    }

    impl Crs {
        pub fn named(definition: &str) -> Result<Self, String> {
            silence_gdal();
            let is_code = definition.bytes().all(|byte| byte.is_ascii_digit());
            let full = if is_code { format!("EPSG:{definition}") } else { definition.to_owned() };
            // URLs are rejected, because GDAL would fetch them.
            let parsed = (!full.contains("://")).then(|| SpatialRef::from_definition(&full).ok());
            Self::of(parsed.flatten().ok_or_else(|| {
                format!("`{definition}` is not a known coordinate system; write it like EPSG:32633")
            })?)
        }

        pub fn of(mut system: SpatialRef) -> Result<Self, String> {
            let connect = |system: &mut SpatialRef| {
                let mut wgs84 = SpatialRef::from_epsg(4326)?;
                wgs84.set_axis_mapping_strategy(AxisMappingStrategy::TraditionalGisOrder);
                system.set_axis_mapping_strategy(AxisMappingStrategy::TraditionalGisOrder);
                Ok(Self {
                    to_degrees: CoordTransform::new(system, &wgs84)?,
                    from_degrees: CoordTransform::new(&wgs84, system)?,
                })
            };
            connect(&mut system).map_err(|error: gdal::errors::GdalError| {
                format!("the coordinate system cannot be converted to WGS 84: {error}")
            })
        }

        pub fn to_degrees(&self, xy: [f64; 2]) -> Option<Degrees> {
            let [lon, lat] = convert(&self.to_degrees, xy)?;
            Some(Degrees { lat, lon }).filter(|place| place.is_on_earth())
        }

        pub fn to_native(&self, place: Degrees) -> Option<[f64; 2]> {
            convert(&self.from_degrees, [place.lon, place.lat])
        }
    }

    fn convert(transform: &CoordTransform, [x, y]: [f64; 2]) -> Option<[f64; 2]> {
        let (mut x, mut y) = ([x], [y]);
        transform.transform_coords(&mut x, &mut y, &mut []).ok()?;
        Some([x[0], y[0]])
    }

    /// Stops GDAL from printing its errors, which it also returns as values.
    pub fn silence_gdal() {
        static ONCE: std::sync::Once = std::sync::Once::new();
        ONCE.call_once(|| gdal::config::set_error_handler(|_, _, _| {}));
    }
}

#[cfg(not(feature = "gdal"))]
mod without_gdal {
    use runtime::frame::Degrees;

    pub const NEEDS_GDAL: &str = "this radiomap was built without GDAL; install GDAL \
                                  (libgdal-dev) and build with the `gdal` feature";

    pub enum Crs {}

    impl Crs {
        pub fn named(_: &str) -> Result<Self, String> {
            Err(NEEDS_GDAL.to_owned())
        }

        pub fn to_degrees(&self, _: [f64; 2]) -> Option<Degrees> {
            match *self {}
        }
    }
}
