//! The `radiomap` command.

fn main() -> std::process::ExitCode {
    radiomap::run_command_line()
}
