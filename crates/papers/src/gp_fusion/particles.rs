//! Section 4.2: a particle filter weighted by equations (27) and (28).
//!
//! The initial particles are spread around a fix. Each particle's height is a Gaussian, solved with
//! its clock offsets, because the height of a trip that begins indoors is uncertain by a kilometre.

use std::sync::Arc;

use nalgebra::{Matrix2, Vector2};
use runtime::frame::Position;
use runtime::gnss::{ClockFilters, CorrectedEpoch, Gaussian, GnssFix};
use runtime::locate::{Estimate, Estimator, Query};
use runtime::math::random::{Random, gaussian, seeded};
use runtime::settings::Settings;
use runtime::survey::Epoch;

use super::FusionContext;
use crate::common::nearest_point::NearestPointModel;
use crate::common::particle_filter::{
    BestMatch, DivergenceDetector, MeasurementModel, resample, reweight,
};
use crate::gp_fusion::radio::RESAMPLE_BELOW;

/// The spread of new particles, as a multiple of the GNSS fix's uncertainty.
const SPAWN_WIDTHS: f64 = 2.0;
/// The filter restarts if its spread is this many times the GNSS fix's: too few particles are near.
const RESTART_WIDTHS: f64 = 10.0;

#[derive(Clone, Copy)]
struct FusionParticle {
    place_m: Vector2<f64>,
    velocity_mps: Vector2<f64>,
    height: Gaussian,
    /// The log likelihoods of this query's latest epoch and of its scan.
    gnss_score: f64,
    radio_score: f64,
}

#[derive(Clone)]
pub struct FusionParticleFilter {
    context: FusionContext,
    radio: Option<Arc<NearestPointModel>>,
    radio_reach_m: f64,
    count: usize,
    random: Random,
    clocks: ClockFilters,
    divergence: DivergenceDetector,
    /// The floor of the latest radio fix.
    floor: i16,
    particles: Vec<FusionParticle>,
    /// The particles' weights, which sum to one.
    weights: Vec<f64>,
}

/// The particles' mean, and their root-mean-square radius.
#[derive(Clone, Copy)]
struct ParticleMoments {
    place_m: Vector2<f64>,
    height: Gaussian,
    spread_m: f64,
}

fn draw(random: &mut Random) -> Vector2<f64> {
    Vector2::new(gaussian(random), gaussian(random))
}

impl FusionParticleFilter {
    pub(super) fn new(
        context: FusionContext,
        radio: Option<Arc<NearestPointModel>>,
        radio_reach_m: f64,
        settings: &Settings,
    ) -> Self {
        let (count, random) = (settings.particles.count, seeded(settings.seed));
        let (clocks, divergence, floor, particles, weights) = Default::default();
        Self {
            context,
            radio,
            radio_reach_m,
            count,
            random,
            clocks,
            divergence,
            floor,
            particles,
            weights,
        }
    }

    fn belief(&self) -> Option<ParticleMoments> {
        let mean = |value_of: &dyn Fn(&FusionParticle) -> f64| {
            self.particles
                .iter()
                .zip(&self.weights)
                .map(|(particle, weight)| value_of(particle) * weight)
                .sum::<f64>()
        };
        let place_m = Vector2::new(
            mean(&|particle| particle.place_m.x),
            mean(&|particle| particle.place_m.y),
        );
        let mean_m = mean(&|particle| particle.height.mean_m);
        let variance_m2 = mean(&|particle| {
            particle.height.variance_m2 + (particle.height.mean_m - mean_m).powi(2)
        });
        let spread_m = mean(&|particle| (particle.place_m - place_m).norm_squared()).sqrt();
        let height = Gaussian { mean_m, variance_m2 };
        (!self.particles.is_empty()).then_some(ParticleMoments { place_m, height, spread_m })
    }

    /// Replaces all particles with new ones around `place_m`, with covariance `root * root^T`.
    fn spawn(&mut self, place_m: Vector2<f64>, root: Matrix2<f64>) {
        let spawn = |_| FusionParticle {
            place_m: place_m + root * draw(&mut self.random),
            velocity_mps: self.context.velocity.speed_mps * draw(&mut self.random),
            height: Gaussian::ANY_HEIGHT,
            gnss_score: 0.0,
            radio_score: 0.0,
        };
        self.particles = (0..self.count).map(spawn).collect();
        self.weights = vec![1.0 / self.count as f64; self.count];
    }

    fn spawn_at(&mut self, fix: &GnssFix) {
        let root = fix.covariance_m2.cholesky().map_or(Matrix2::identity(), |root| root.l());
        self.spawn(fix.place_m, SPAWN_WIDTHS * root);
    }

    fn advance(&mut self, seconds: f64) {
        if seconds <= 0.0 {
            return;
        }
        resample(&mut self.particles, &mut self.weights, RESAMPLE_BELOW, &mut self.random);
        let (transition, noise) = self.context.velocity.step(seconds);
        let (velocity_noise_mps, carried_s) = (noise.m22.sqrt(), noise.m12 / noise.m22);
        let position_noise_m = (noise.m11 - carried_s * noise.m12).max(0.0).sqrt();
        for particle in &mut self.particles {
            let velocity_noise = velocity_noise_mps * draw(&mut self.random);
            particle.place_m += transition.m12 * particle.velocity_mps
                + carried_s * velocity_noise
                + position_noise_m * draw(&mut self.random);
            particle.velocity_mps = transition.m22 * particle.velocity_mps + velocity_noise;
            particle.height.variance_m2 += self.context.velocity.climb_m2_per_s * seconds;
        }
    }

    fn weigh_by_gnss(&mut self, corrected: &CorrectedEpoch) {
        let score = |particle: &mut FusionParticle| {
            let fit = corrected.fit_at(particle.place_m, particle.height);
            (particle.height, particle.gnss_score) = (fit.height, fit.ln_likelihood);
            fit.ln_likelihood
        };
        reweight(&mut self.weights, self.particles.iter_mut().map(score).collect());
    }

    fn radio_scores(
        &self,
        query: &Query,
        places_m: impl Iterator<Item = Vector2<f64>>,
    ) -> Vec<f64> {
        let place =
            |at: Vector2<f64>| (Position { floor: self.floor, ..Position::flat(at.x, at.y) }, None);
        let places: Vec<_> = places_m.map(place).collect();
        self.radio
            .as_ref()
            .map_or(vec![0.0; places.len()], |radio| radio.ln_likelihoods(query, &places))
    }

    fn weigh_by_radio(&mut self, query: &Query) {
        let scores =
            self.radio_scores(query, self.particles.iter().map(|particle| particle.place_m));
        self.particles
            .iter_mut()
            .zip(&scores)
            .for_each(|(particle, score)| particle.radio_score = *score);
        reweight(&mut self.weights, scores);
    }

    fn update_with_epoch(&mut self, epoch: &Epoch) -> Option<(CorrectedEpoch, Option<GnssFix>)> {
        let before = self.belief();
        let believed_m = before.map(|belief| belief.place_m.push(belief.height.mean_m));
        let mut corrected = self.context.receiver.correct(epoch, believed_m)?;
        let fix = corrected.fix();
        let is_too_dispersed = |fix: &&GnssFix| {
            before.is_none_or(|belief| belief.spread_m > RESTART_WIDTHS * fix.spread_m())
        };
        fix.iter().filter(is_too_dispersed).for_each(|fix| self.spawn_at(fix));
        let before = self.belief()?;
        self.clocks.add_forecasts(&mut corrected, before.place_m, before.height, before.spread_m);
        self.weigh_by_gnss(&corrected);
        if let Some(after) = self.belief().filter(|_| fix.is_some()) {
            self.clocks.learn(&corrected, after.place_m, before.height, after.spread_m);
        }
        Some((corrected, fix))
    }

    /// Restarts at the GNSS or the radio fix, if that is far likelier than every particle under
    /// both sensors together. A GNSS fix without redundant satellites is ignored if there is a
    /// radio fix.
    fn restart_if_lost(
        &mut self,
        query: &Query,
        latest_epoch: Option<(CorrectedEpoch, Option<GnssFix>)>,
        best_match: Option<BestMatch>,
    ) {
        let (corrected, fix) =
            latest_epoch.map_or((None, None), |(corrected, fix)| (Some(corrected), fix));
        let fix = fix.filter(|fix| fix.spare > 0 || best_match.is_none());
        let score = |place_m| {
            let by_gnss =
                corrected.as_ref().map(|corrected| corrected.fit_at(place_m, Gaussian::ANY_HEIGHT));
            by_gnss.map_or(0.0, |fit| fit.ln_likelihood)
                + best_match.map_or(0.0, |_| self.radio_scores(query, [place_m].into_iter())[0])
        };
        let radio_fix_m =
            best_match.map(|best_match| Vector2::new(best_match.position.x, best_match.position.y));
        let candidates =
            fix.map(|fix| (fix.place_m, Some(fix))).into_iter().chain(radio_fix_m.zip(Some(None)));
        let scored = candidates.map(|(place_m, fix)| (score(place_m), place_m, fix));
        let Some((best, place_m, fix)) = scored.max_by(|a, b| a.0.total_cmp(&b.0)) else { return };
        let particle_scores =
            self.particles.iter().map(|particle| particle.gnss_score + particle.radio_score);
        let candidate =
            BestMatch { position: Position::flat(place_m.x, place_m.y), ln_likelihood: best };
        if self.divergence.is_lost(particle_scores.fold(f64::NEG_INFINITY, f64::max), &candidate) {
            match fix {
                Some(fix) => self.spawn_at(&fix),
                None => self.spawn(place_m, self.radio_reach_m * Matrix2::identity()),
            }
            corrected.iter().for_each(|corrected| self.weigh_by_gnss(corrected));
            best_match.iter().for_each(|_| self.weigh_by_radio(query));
        }
    }
}

impl Estimator for FusionParticleFilter {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        self.particles
            .iter_mut()
            .for_each(|particle| (particle.gnss_score, particle.radio_score) = (0.0, 0.0));
        let best_match = self.radio.as_ref().and_then(|radio| radio.best_match(query));
        let (epochs, rest_s) = query.epoch_steps();
        let mut latest_epoch = None;
        for (seconds, epoch) in epochs {
            self.advance(seconds);
            latest_epoch = self.update_with_epoch(epoch).or(latest_epoch);
        }
        self.advance(rest_s);
        if let Some(BestMatch { position, .. }) = best_match {
            self.floor = position.floor;
            if self.particles.is_empty() {
                let place_m = Vector2::new(position.x, position.y);
                self.spawn(place_m, self.radio_reach_m * Matrix2::identity());
            }
            self.weigh_by_radio(query);
        }
        self.restart_if_lost(query, latest_epoch, best_match);
        let ParticleMoments { place_m, spread_m, .. } = self.belief()?;
        let spread_m = spread_m * self.context.receiver.error_factor();
        Some(Estimate::new(self.context.position(place_m, self.floor), spread_m))
    }
}
