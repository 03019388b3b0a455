//! The `idlehop` command.

fn main() -> std::process::ExitCode {
    idlehop::cli::main()
}
