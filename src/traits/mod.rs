//! What the harness knows of DGPs and methods.

mod context;
mod dgp;
mod fit;
mod method;
mod shared;

pub use context::Context;
pub(crate) use context::{Preparation, Remarks};
pub use dgp::Dgp;
pub use fit::{Estimate, Fit};
pub use method::Method;
