//! The `simetrics` command.

#[global_allocator]
static ALLOCATOR: simetrics::Allocator = simetrics::Allocator;

fn main() -> std::process::ExitCode {
    simetrics::main(simetrics::Registry::default())
}
