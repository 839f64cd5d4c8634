//! Takes the two files of Swagger UI that `/_ems/docs` needs out of the archive that a crate
//! vendors.

use std::fs::File;
use std::io::{self, Cursor};
use std::path::PathBuf;

use utoipa_swagger_ui_vendored::SWAGGER_UI_VENDORED;
use zip::ZipArchive;

const WANTED: [&str; 2] = ["swagger-ui-bundle.js", "swagger-ui.css"];

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");

    let out_dir = PathBuf::from(std::env::var_os("OUT_DIR").unwrap_or_default());
    let mut archive = ZipArchive::new(Cursor::new(SWAGGER_UI_VENDORED))?;

    for index in 0..archive.len() {
        let mut entry = archive.by_index(index)?;
        let Some(path) = entry.enclosed_name() else {
            continue;
        };

        if let Some(name) = WANTED.into_iter().find(|name| path.ends_with(name)) {
            let mut copy = File::create(out_dir.join(name))?;
            io::copy(&mut entry, &mut copy)?;
        }
    }
    Ok(())
}
