//! Networks: the emitters of one radio and operator. Levels are never compared between networks,
//! because RSRP, RSCP and RSSI are different quantities and a phone uses one operator.

use std::fmt;

use crate::error::{Error, Result};
use crate::map::AtlasIndex;
use crate::survey::{Emitter, radio_name};
use schemars::JsonSchema;
use serde::Serialize;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
pub struct Network {
    /// The radio type, such as `lte`.
    pub radio: String,
    /// The operator as `MCC-MNC`, if the cells' identities contain it.
    pub operator: Option<String>,
}

impl Network {
    /// Returns an atlas's networks, most surveyed first. A single tile may rank them differently.
    pub fn of_atlas(index: &AtlasIndex) -> Vec<Self> {
        let pooled = index.pooled.networks.iter();
        pooled.map(|it| Self { radio: it.radio.clone(), operator: it.operator.clone() }).collect()
    }

    pub fn of(emitter: &Emitter) -> Self {
        Self { radio: emitter.radio.clone(), operator: emitter.operator().map(str::to_owned) }
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.radio)?;
        self.operator.iter().try_for_each(|operator| write!(f, " {operator}"))
    }
}

/// The networks that a user asks about. The default is all.
#[derive(Clone, Debug, Default)]
pub struct NetworkChoice {
    pub radios: Vec<String>,
    /// `MCC-MNC`, with or without the dash and the leading zeros.
    pub operator: Option<String>,
}

impl NetworkChoice {
    pub fn includes(&self, network: &Network) -> bool {
        let has_radio = self.radios.iter().any(|radio| radio_name(radio) == network.radio);
        let is_operator = |given: &str| {
            codes(given).is_some() && codes(given) == network.operator.as_deref().and_then(codes)
        };
        (self.radios.is_empty() || has_radio) && self.operator.as_deref().is_none_or(is_operator)
    }

    /// Returns the indices of the chosen ones among `networks`. Fails if there are none.
    pub fn among(&self, networks: &[Network]) -> Result<Vec<usize>> {
        let chosen: Vec<usize> =
            (0..networks.len()).filter(|&network| self.includes(&networks[network])).collect();
        if chosen.is_empty() {
            let listed: Vec<String> = networks.iter().map(Network::to_string).collect();
            return Err(Error::Unusable(format!(
                "the map has no such radio and operator; it has {}",
                listed.join(", ")
            )));
        }
        Ok(chosen)
    }

    /// Returns the index of the first chosen network, and a warning if there are others.
    pub fn first_among(&self, networks: &[Network]) -> Result<(usize, Option<String>)> {
        let chosen = self.among(networks)?;
        let others: Vec<String> = chosen[1..].iter().map(|&it| networks[it].to_string()).collect();
        let warning = (!others.is_empty()).then(|| {
            format!(
                "the best server is that of {}, the most surveyed network; for {}, choose a radio \
                 and an operator",
                networks[chosen[0]],
                others.join(" or ")
            )
        });
        Ok((chosen[0], warning))
    }
}

/// Returns the country code and the network code of an operator.
fn codes(operator: &str) -> Option<[u16; 2]> {
    let operator = operator.trim();
    let (mcc, mnc) = operator.split_once(['-', ' ', '/']).or(operator.split_at_checked(3))?;
    Some([mcc.parse().ok()?, mnc.parse().ok()?])
}
