//! Takes the two files of Swagger UI that `/_ems/docs` needs out of the archive that a crate vendors.

use std::io::{Cursor, Result};
use std::path::PathBuf;

fn main() -> Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    let out = PathBuf::from(std::env::var_os("OUT_DIR").unwrap_or_default());
    let mut archive =
        zip::ZipArchive::new(Cursor::new(utoipa_swagger_ui_vendored::SWAGGER_UI_VENDORED))?;
    for index in 0..archive.len() {
        let mut file = archive.by_index(index)?;
        let name = file
            .enclosed_name()
            .and_then(|path| Some(path.file_name()?.to_owned()))
            .unwrap_or_default();
        if name == "swagger-ui-bundle.js" || name == "swagger-ui.css" {
            std::io::copy(&mut file, &mut std::fs::File::create(out.join(name))?)?;
        }
    }
    Ok(())
}
