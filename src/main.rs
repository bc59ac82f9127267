//! The `simetrics` command.

fn main() -> std::process::ExitCode {
    simetrics::main(simetrics::Registry::default())
}
