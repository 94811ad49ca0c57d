//! Settings for locators and validation. They can be changed after a map is built.

use super::{choice, section};

choice!(PointEstimate { Mean, Map });
choice!(Norm { P, ModifiedP, Infinity, Mahalanobis });
choice!(Fingerprints { Scans, Points });
choice!(HistogramDistance { Infinity, LissackFu, Bhattacharyya, KullbackLeibler, Simandl });
choice!(System { Gps, Galileo, Beidou, Qzss });
choice!(Movement { Standing, Walking, Driving });
choice!(RangeLikelihood { Gaussian, HeavyTailed });

section! {
    LocateSettings {
        /// Point estimate: the posterior mean, or the maximum a posteriori point. Auto: the one in
        /// each locator's paper.
        estimate: Option<PointEstimate> = None,
        /// Use only this many of the strongest emitters in each scan. Auto: all.
        #[schemars(range(min = 1))]
        strongest: Option<usize> = None,
        /// Time assumed between scans that have no timestamps.
        #[schemars(range(min = 0.001, max = 3600.0))]
        assumed_period_s: f64 = 1.0,
        /// Filters restart after a longer gap between scans. `tracker` and `smoother` coast through
        /// unknown emitters for one to five times as long.
        #[schemars(range(min = 1.0, max = 3600.0))]
        max_gap_s: f64 = 60.0,
    }
}

section! {
    NeighbourSettings {
        /// Distance measure between two fingerprints.
        norm: Norm = Norm::P,
        /// Exponent of the `p` and `modified-p` norms.
        #[schemars(range(min = 1.0, max = 8.0))]
        p: f64 = 1.0,
        /// Number of neighbours that `knn` and `wknn` average.
        #[schemars(range(min = 1, max = 1000))]
        k: usize = 4,
        /// Whether to match against individual survey scans or each point's mean fingerprint. Auto:
        /// scans, if the norm allows it.
        over: Option<Fingerprints> = None,
    }
}

section! {
    HistogramSettings {
        /// Width of the exponential kernel (h in the paper).
        #[schemars(range(min = 0.1, max = 100.0))]
        kernel_width_db: f64 = 2.0,
        /// RSSI residual beyond which the likelihood of `inverse` is zero (t in the paper).
        #[schemars(range(min = 1.0, max = 200.0))]
        inverse_limit_db: f64 = 20.0,
        /// Distance measure between histograms in `histogram-compare`.
        distance: HistogramDistance = HistogramDistance::Bhattacharyya,
        /// Exponent of the Lissack-Fu distance.
        #[schemars(range(min = 1.0, max = 8.0))]
        lissack_fu_p: f64 = 1.0,
        /// Scale that converts a histogram distance d to the likelihood exp(-d / scale).
        #[schemars(range(min = 0.001, max = 1000.0))]
        distance_scale: f64 = 0.3,
        /// Time window over which `histogram-compare` pools past readings of an emitter that has
        /// only one reading in the scan.
        #[schemars(range(min = 0.0, max = 600.0))]
        window_s: f64 = 5.0,
    }
}

section! {
    KalmanSettings {
        /// Single-scan locator whose fixes the Kalman filters take as measurements.
        over: String = "kernel".to_owned(),
        /// Measurement variance R. Auto: 4 for a walker indoors, otherwise the scan-to-scan jitter
        /// of the `kalman.over` locator on held-out trips.
        #[schemars(range(min = 1e-6, max = 1e12))]
        fix_variance_m2: Option<f64> = None,
        /// Process noise Q of `kalman-stationary`, per second. Auto: 8.3, scaled outdoors according
        /// to the survey's speed.
        #[schemars(range(min = 1e-6, max = 1e12))]
        position_noise_m2_per_s: Option<f64> = None,
        /// Process noise of `kalman-velocity` (sigma_C squared in the paper). Auto: 2, scaled
        /// outdoors according to the survey's speed.
        #[schemars(range(min = 1e-6, max = 1e12))]
        velocity_noise_m2_per_s3: Option<f64> = None,
    }
}

section! {
    ParticleSettings {
        /// Number of particles in each filter.
        #[schemars(range(min = 10, max = 1_000_000))]
        count: usize = 1000,
        /// Standard deviation of the acceleration along a road.
        #[schemars(range(min = 0.0, max = 100.0))]
        road_acceleration_mps2: f64 = 0.2,
        /// Standard deviation of the acceleration off the roads. Auto: 5, or 1 for a walker.
        #[schemars(range(min = 0.0, max = 100.0))]
        offroad_acceleration_mps2: Option<f64> = None,
        /// Distance up to which a point's fingerprint applies. Auto: 100, or a tenth of the
        /// surveyed area's diagonal if that is less.
        #[schemars(range(min = 0.1, max = 100_000.0))]
        reach_m: Option<f64> = None,
    }
}

section! {
    GnssSettings {
        /// Motion model of `pf-gnss`, `pf-fusion` and `ekf-fusion`. Auto: the motion of the map's
        /// survey, or driving if there is no map.
        motion: Option<Movement> = None,
        /// Root-mean-square speed along each axis. Auto: set by `gnss.motion`.
        #[schemars(range(min = 0.001, max = 1000.0))]
        speed_mps: Option<f64> = None,
        /// Correlation time of the velocity. Auto: set by `gnss.motion`.
        #[schemars(range(min = 0.01, max = 1000.0))]
        steady_s: Option<f64> = None,
        /// Pseudorange error distribution in `pf-gnss`, `pf-fusion` and `ekf-fusion`. The paper
        /// uses the Gaussian, which is sensitive to multipath.
        likelihood: RangeLikelihood = RangeLikelihood::HeavyTailed,
        /// Standard deviation of a pseudorange at 40 dB-Hz, from noise and multipath.
        #[schemars(range(min = 0.01, max = 1000.0))]
        noise_m: f64 = 3.0,
        /// Correlation time of pseudorange errors. Epochs that are closer together are
        /// down-weighted in proportion.
        #[schemars(range(min = 0.001, max = 600.0))]
        time_constant_s: f64 = 1.0,
        /// Satellites below this elevation are not used.
        #[schemars(range(min = 0.0, max = 90.0))]
        elevation_mask_deg: f64 = 10.0,
        /// Satellite systems to use.
        systems: Vec<System> = vec![System::Gps, System::Galileo, System::Beidou, System::Qzss],
    }
}

section! {
    ConsecutiveSettings {
        /// Number of successive fingerprints that `consecutive` combines.
        #[schemars(range(min = 1, max = 20))]
        fingerprints: usize = 3,
        /// Minimum time between two combined fingerprints (T in the paper).
        #[schemars(range(min = 0.0, max = 60.0))]
        period_s: f64 = 3.0,
        /// Mean speed of a moving user (u_m in the paper).
        #[schemars(range(min = 0.0, max = 100.0))]
        speed_mps: f64 = 1.5,
    }
}

section! {
    ValidationSettings {
        /// Number of cross-validation folds. Auto: 5, of which a large survey runs only some.
        #[schemars(range(min = 2, max = 100))]
        folds: Option<usize> = None,
        /// Use nested cross-validation: tune each fold's map on inner folds of its training data
        /// instead of on the other folds. This is several times slower.
        nested: bool = false,
        /// Locators to validate and calibrate. `posterior`, `tracker` and `smoother` are always
        /// calibrated. Empty: all.
        locators: Vec<String> = Vec::new(),
    }
}
