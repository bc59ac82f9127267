//! The integration tests. They are one program, since each further one must be compiled and linked.

mod bertrand;
mod common;
mod data;
mod demand;
mod docs;
mod external;
mod failures;
mod inequalities;
mod laplace;
mod layers;
mod library;
mod precision;
mod profile;
mod regression;
mod replicate;
mod report;
mod report_tests_and_sets;
mod runs;
mod schema;
mod shards;
mod skip;
mod solvers;
mod stored_format;
mod studies;
mod summarize;
