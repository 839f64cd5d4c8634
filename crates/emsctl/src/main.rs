fn main() -> std::process::ExitCode {
    emsctl::main()
}
