//! The `table` DGP, and the columns that every DGP draws by formula.

pub(crate) mod columns;
mod joint;
pub(crate) mod table;
