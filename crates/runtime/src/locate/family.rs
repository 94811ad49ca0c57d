//! The families into which locators are grouped.

/// Locators of one family share a likelihood or a method, and read the same settings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    /// Resolves to another locator.
    Auto,
    /// Bayesian estimation over the grid's points, on the `field` layer.
    GridBayes,
    Baseline,
    Neighbours,
    Histogram,
    /// Filters the fixes of the locator that `kalman.over` names.
    Kalman,
    Lpm,
    PathLoss,
    SpotHmm,
    Gp,
    /// Filters pseudoranges in the plane.
    Fusion,
    Ranks,
}

impl Family {
    /// Whether the family's trackers coast through scans of unknown emitters, and detect by
    /// themselves when the trip has left the map.
    pub fn coasts(self) -> bool {
        self == Self::GridBayes
    }

    /// Returns the key prefixes of the family's settings: first those that all its locators read,
    /// then those that only its filters read.
    pub(super) fn settings(self) -> [&'static [&'static str]; 2] {
        match self {
            Self::Auto | Self::GridBayes | Self::Baseline => [&[], &[]],
            Self::Neighbours => [&["nn."], &[]],
            Self::Histogram => [&["locate.estimate", "histograms."], &["particles.reach_m"]],
            Self::Kalman => [&["kalman."], &[]],
            Self::Lpm => [&["locate.estimate", "lpm.sigma_db", "lpm.mu"], &["particles."]],
            Self::PathLoss | Self::Fusion => [&["particles."], &[]],
            Self::SpotHmm => [&["locate.estimate", "spots.likelihood"], &[]],
            Self::Gp => [&["locate.estimate"], &["particles."]],
            Self::Ranks => [&["locate.estimate"], &["consecutive."]],
        }
    }
}
