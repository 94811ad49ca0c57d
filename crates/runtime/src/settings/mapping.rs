//! Settings for reading logs and building the map.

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
        /// Time zone of timestamps that specify none: a name such as `Europe/Vienna`, or an offset
        /// such as `+08:00`. Auto: UTC, unless another zone would match a GPS track equally well.
        #[serde(skip_serializing_if = "Option::is_none")]
        timezone: Option<String> = None,
        /// Unit of numeric times, if the column name specifies none. Auto: Unix time with the unit
        /// inferred from its magnitude, or seconds from the start of the log.
        time_unit: Option<TimeUnit> = None,
        /// Order of day and month in a date such as 01/02/2024. Auto: inferred from the file's
        /// other dates.
        date_order: Option<DateOrder> = None,
        /// Coordinate system of the `x` and `y` columns, such as `EPSG:32633`. The map is then in
        /// degrees.
        crs: Option<String> = None,
        /// Latitude and longitude of `x` = `y` = 0 and, optionally, the bearing of the y axis.
        origin: Vec<f64> = Vec::new(),
        /// For floor plans that are images: metres per pixel and, optionally, the x and y of the
        /// lower left corner and the bearing of the top.
        image_scale: Vec<f64> = Vec::new(),
        /// Read a positive RSSI as dBm with the minus sign omitted.
        unsigned_levels: bool = false,
        /// Check each trip's date, and its positions against the other trips, and leave out the
        /// trips that fail. `clean.enabled` must be true too.
        screen_trips: bool = true,
        /// Networks to leave out of the map, each an address or a name in which `*` and `?` are
        /// wildcards.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        exclude_networks: Vec<String> = Vec::new(),
        /// Stop at the first row that cannot be read, instead of dropping and counting it.
        strict: bool = false,
        /// Profile for tables of unknown layout: its TOML text, or the name of a built-in one.
        /// `--profile` sets it from a file.
        profile: Option<String> = None,
    }
}

section! {
    CleanSettings {
        /// Whether to apply the cleaning rules for position accuracy, GPS jumps, stale readings,
        /// stationary receivers and moving emitters.
        enabled: bool = true,
        /// Scans whose reported position accuracy is worse than this are dropped.
        #[schemars(range(min = 0.1))]
        max_accuracy_m: f64 = 50.0,
        /// A higher speed between two scans is treated as a GPS error.
        #[schemars(range(min = 1.0))]
        max_speed_mps: f64 = 90.0,
        /// Maximum range of a stationary access point or beacon, used to detect moving emitters.
        #[schemars(range(min = 60.0, max = 1e6))]
        max_range_m: f64 = 500.0,
    }
}

section! {
    PrivacySettings {
        /// Exclude networks with `_nomap` or `_optout` in their SSIDs.
        honour_opt_out: bool = true,
        /// Areas whose scans are excluded, written as for `--exclude`. The full map remembers them,
        /// and no export contains them.
        exclude: Vec<String> = Vec::new(),
    }
}

section! {
    RoadSettings {
        /// Road classes to use. `walk` ignores one-way restrictions.
        classes: RoadClasses = RoadClasses::All,
        /// Roads are read within about this distance of the survey.
        #[schemars(range(min = 50.0, max = 100_000.0))]
        margin_m: f64 = 500.0,
        /// Layer to read from a road file that has several. Auto: the MultiNet layer, or the only
        /// line layer.
        layer: Option<String> = None,
        /// Coordinate system of a road layer that specifies none. Auto: WGS 84 degrees, or site
        /// metres.
        crs: Option<String> = None,
    }
}

section! {
    GridSettings {
        /// Maximum distance between neighbouring map points. Auto: 10, or less on a small site
        /// without roads.
        #[schemars(range(min = 0.1, max = 1000.0))]
        spacing_m: Option<f64> = None,
        /// Extend the map around all emitters of the towers file, and predict their levels where
        /// nothing was surveyed. A build without logs sets this.
        around_towers: bool = false,
    }
}

section! {
    SnapSettings {
        /// How scans are snapped to roads: by map-matching each whole trip with a hidden Markov
        /// model, or to the nearest point.
        method: SnapMethod = SnapMethod::Hmm,
        /// A scan farther than this from every road is assigned to an off-road point.
        #[schemars(range(min = 1.0, max = 500.0))]
        max_distance_m: f64 = 40.0,
        /// Map matching restarts after a longer gap between scans.
        #[schemars(range(min = 1.0))]
        max_gap_s: f64 = 60.0,
    }
}

section! {
    ThinSettings {
        /// Build from this fraction of the trips.
        #[schemars(range(min = 0.001, max = 1.0))]
        trip_share: f64 = 1.0,
        /// Build from this fraction of the surveyed points.
        #[schemars(range(min = 0.001, max = 1.0))]
        point_share: f64 = 1.0,
        /// Build from only this many seconds of scans at each point, taking the earliest. Auto:
        /// all.
        #[schemars(range(min = 0.001))]
        seconds_per_point: Option<f64> = None,
    }
}

section! {
    LpmSettings {
        /// RSSI below which an emitter counts as not heard (y_min in the paper). Auto: just below
        /// the survey's weakest RSSI.
        #[schemars(range(min = -200.0, max = -1.0))]
        min_level_dbm: Option<f64> = None,
        /// Standard deviation of the RSSI about a point's mean, in `lpm-soft` and the filters based
        /// on it. Auto: fitted.
        #[schemars(range(min = 0.1, max = 100.0))]
        sigma_db: Option<f64> = None,
        /// Likelihood factor that penalises an emitter which is in a point's fingerprint but not in
        /// the scan. Auto: fitted.
        #[schemars(range(min = 1e-9, max = 1.0))]
        mu: Option<f64> = None,
        /// Fill in roads that were never driven with the RSSI that the path-loss model predicts.
        predict_undriven: bool = false,
    }
}

section! {
    PathLossSettings {
        /// Use the emitter positions from `--towers` where available, instead of estimating them.
        use_towers: bool = true,
    }
}

section! {
    SpotSettings {
        /// Width of a Spot, the coarse area that is one state of `spot-hmm`. Auto: 200, or a tenth
        /// of the survey's diagonal if that is less.
        #[schemars(range(min = 0.1, max = 100_000.0))]
        size_m: Option<f64> = None,
        /// Shape of the Spots: squares, or clusters of connected points that hear similar emitters.
        shape: SpotShape = SpotShape::Square,
        /// Criterion for two Spots to be neighbours. Auto: roads if the map has them, otherwise
        /// proximity.
        neighbours: Option<SpotNeighbours> = None,
        /// Probability of staying in the same Spot for one step (p1 in the paper).
        #[schemars(range(min = 0.51, max = 0.9999))]
        stay_probability: f64 = 0.9,
        /// Likelihood of a scan in a Spot: the inverse distance to the Spot's column of the
        /// observation matrix H, or the product of detection probabilities.
        likelihood: SpotLikelihood = SpotLikelihood::Distance,
    }
}

section! {
    GpSettings {
        /// Maximum number of training points for an emitter's Gaussian process. Above it,
        /// neighbouring points are merged.
        #[schemars(range(min = 16, max = 2000))]
        max_training_points: usize = 128,
        /// An emitter heard at fewer points uses the pooled hyperparameters of its radio type.
        #[schemars(range(min = 3, max = 2000))]
        min_training_points: usize = 12,
    }
}
