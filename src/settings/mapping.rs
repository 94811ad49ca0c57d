//! Settings that shape the map.

use super::{choice, section};

choice!(DateOrder { DayFirst, MonthFirst });
choice!(TimeUnit { S, Ms, Us, Ns });
choice!(RoadClasses { Drive, Walk, All });
choice!(SnapMethod { Hmm, Nearest });
choice!(SpotShape { Square, Irregular });
choice!(SpotNeighbours { Proximity, Roads, Observed });
choice!(SpotLikelihood { Distance, Product });

section! {
    IngestSettings {
        /// The zone of times that name none: `Europe/Vienna`, or an offset such as `+08:00`.
        /// Auto: UTC, unless another zone would fit a track just as well.
        timezone: Option<String> = None,
        /// The unit of numeric times in tables whose time column names none. Auto: Unix time in
        /// the unit that its size shows, or seconds from the start of the log.
        time_unit: Option<TimeUnit> = None,
        /// How to read a date such as 01/02/2024. Auto: as the file's other dates show.
        date_order: Option<DateOrder> = None,
        /// The coordinate system of `x`, `y`, such as `EPSG:32633`. The map is then in degrees.
        crs: Option<String> = None,
        /// Latitude and longitude of `x` = `y` = 0 and, optionally, the bearing of the y axis.
        origin: Vec<f64> = Vec::new(),
        /// Read a positive level as dBm without its minus sign.
        unsigned_levels: bool = false,
        /// Stop at the first row that cannot be read, instead of counting it.
        strict: bool = false,
        /// The text of a profile for tables of unknown layout, or the name of a shipped one.
        /// `--profile` sets it from a file.
        profile: Option<String> = None,
    }
}

section! {
    CleanSettings {
        /// Whether the rules on accuracy, jumps, stale readings and moving emitters apply.
        enabled: bool = true,
        /// A scan whose position is reported as less accurate than this is dropped.
        #[schemars(range(min = 0.1))]
        max_accuracy_m: f64 = 50.0,
        /// A faster leap between two scans is a fault of the GPS.
        #[schemars(range(min = 1.0))]
        max_speed_mps: f64 = 90.0,
        /// How far from a fixed access point or beacon it can be heard.
        #[schemars(range(min = 60.0, max = 1e6))]
        max_range_m: f64 = 500.0,
    }
}

section! {
    PrivacySettings {
        /// Leave out networks with `_nomap` or `_optout` in their names.
        honour_opt_out: bool = true,
        /// Areas whose scans are left out, as for `--exclude`. They are not stored in the map.
        exclude: Vec<String> = Vec::new(),
    }
}

section! {
    RoadSettings {
        /// Which roads to take. `walk` ignores one-ways.
        classes: RoadClasses = RoadClasses::All,
        /// Roads are read within about this distance of the survey.
        #[schemars(range(min = 50.0, max = 100_000.0))]
        margin_m: f64 = 500.0,
        /// The layer to read from a file that has several. Auto: the MultiNet or the only line
        /// layer.
        layer: Option<String> = None,
        /// The coordinate system of a layer that names none. Auto: WGS 84 degrees, or site metres.
        crs: Option<String> = None,
    }
}

section! {
    GridSettings {
        /// The greatest distance between points. Auto: 10, or less on a small site without roads.
        #[schemars(range(min = 0.1, max = 1000.0))]
        spacing_m: Option<f64> = None,
    }
}

section! {
    SnapSettings {
        /// Match each trip as a whole, or take each scan's nearest point.
        method: SnapMethod = SnapMethod::Hmm,
        /// A scan farther than this from every road gets a point of its own.
        #[schemars(range(min = 1.0, max = 500.0))]
        max_distance_m: f64 = 40.0,
        /// A longer pause splits the match.
        #[schemars(range(min = 1.0))]
        max_gap_s: f64 = 60.0,
    }
}

section! {
    ThinSettings {
        /// Build from this share of the trips.
        #[schemars(range(min = 0.001, max = 1.0))]
        trip_share: f64 = 1.0,
        /// Build from this share of the surveyed points.
        #[schemars(range(min = 0.001, max = 1.0))]
        point_share: f64 = 1.0,
        /// Build from the first so many seconds at each point. Auto: all.
        #[schemars(range(min = 0.001))]
        seconds_per_point: Option<f64> = None,
    }
}

section! {
    LpmSettings {
        /// y_min: a weaker level counts as not heard. Auto: just under the survey's weakest.
        #[schemars(range(min = -200.0, max = -1.0))]
        min_level_dbm: Option<f64> = None,
        /// The deviation of a level from its point's mean, in `lpm-soft` and its filters. Auto:
        /// fitted.
        #[schemars(range(min = 0.1, max = 100.0))]
        sigma_db: Option<f64> = None,
        /// mu: the penalty factor for an emitter that a point has and the scan lacks. Auto: fitted.
        #[schemars(range(min = 1e-9, max = 1.0))]
        mu: Option<f64> = None,
        /// Give roads that were never driven the levels that the path-loss layer predicts.
        predict_undriven: bool = false,
    }
}

section! {
    PathLossSettings {
        /// Take emitters' positions from `--towers` where it has them, instead of estimating them.
        use_towers: bool = true,
    }
}

section! {
    SpotSettings {
        /// The width of a Spot. Auto: 200, or a tenth of a smaller survey's diagonal.
        #[schemars(range(min = 0.1, max = 100_000.0))]
        size_m: Option<f64> = None,
        /// Squares, or clusters of connected points that hear alike.
        shape: SpotShape = SpotShape::Square,
        /// What makes two Spots neighbours. Auto: roads where the map has them, else proximity.
        neighbours: Option<SpotNeighbours> = None,
        /// p1: the probability of staying in a Spot for one step.
        #[schemars(range(min = 0.51, max = 0.9999))]
        stay_probability: f64 = 0.9,
        /// The inverse distance to a column of H, or the product of detection probabilities.
        likelihood: SpotLikelihood = SpotLikelihood::Distance,
    }
}

section! {
    GpSettings {
        /// An emitter heard at more points is fitted to merged neighbours.
        #[schemars(range(min = 16, max = 2000))]
        max_training_points: usize = 128,
        /// An emitter heard at fewer points takes its radio's pooled hyperparameters.
        #[schemars(range(min = 3, max = 2000))]
        min_training_points: usize = 12,
    }
}
