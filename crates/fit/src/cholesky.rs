//! The Cholesky factorisation, on one thread.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::{Mat, Par};

/// Returns the Cholesky factor, or `None` if the matrix is not positive definite. Only the lower
/// triangle is read and written.
pub fn cholesky_factor(mut matrix: Mat<f64>) -> Option<Mat<f64>> {
    let needs =
        llt::factor::cholesky_in_place_scratch::<f64>(matrix.nrows(), Par::Seq, Default::default());
    llt::factor::cholesky_in_place(
        matrix.as_mut(),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(needs)),
        Default::default(),
    )
    .ok()?;
    Some(matrix)
}
