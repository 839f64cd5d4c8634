fn main() {
    // The migrations are embedded by a macro, which cargo would not run again for a new folder.
    println!("cargo::rerun-if-changed=../../migrations");
}
