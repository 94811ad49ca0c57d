//! What only atlases need: dividing a survey into tiles, storing them, and joining them again.

pub mod commit;
pub mod cut;
mod export;
pub mod gather;
pub mod grow;
pub mod layout;
