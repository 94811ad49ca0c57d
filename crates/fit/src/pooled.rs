//! Extracts the parameters that all of a model's emitters or points share.

use runtime::map::{GpModel, Model, PooledNetwork, PooledNumbers};

use crate::gp::pool_by_radio;

pub fn pooled_numbers(model: &Model) -> PooledNumbers {
    let Model { grid, emitters, layers, .. } = model;
    let mut networks = Vec::new();
    if let Some(field) = &layers.field {
        for (network, &bandwidth_m) in field.network_bandwidths_m.iter().enumerate() {
            let mut members = emitters.names().iter().zip(&field.sources);
            if let Some((name, source)) =
                members.find(|(_, source)| usize::from(source.network) == network)
            {
                networks.push(PooledNetwork {
                    radio: name.radio.clone(),
                    operator: name.operator().map(str::to_owned),
                    bandwidth_m,
                    weakest_dbm: source.weakest_dbm,
                });
            }
        }
    }
    let unpooled =
        |model: &Option<GpModel>| Some(model.filter(|model| !model.is_pooled)?.hyperparameters);
    let fitted: Vec<_> = layers.gp.iter().flat_map(|gp| &gp.models).map(unpooled).collect();
    let by_radio = pool_by_radio(&fitted, emitters).into_iter();
    PooledNumbers {
        spacing_m: grid.spacing_m,
        diagonal_m: model.surveyed_diagonal_m(),
        motion: model.motion,
        networks,
        hyperparameters: by_radio.map(|(radio, medians)| (radio.to_owned(), medians)).collect(),
        path_loss_exponent: layers.path_loss.as_ref().map(|layer| layer.exponent),
        min_level_dbm: layers.lpm.as_ref().map(|layer| layer.min_level_dbm),
        spot_size_m: layers.spots.as_ref().map(|layer| layer.size_m),
    }
}
