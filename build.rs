//! Lists the files of `configs/` and of its folders, for the binary to embed.

use std::io;
use std::path::{Path, PathBuf};

fn files(directory: &Path) -> io::Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in directory.read_dir()? {
        let path = entry?.path();
        if path.is_dir() {
            found.extend(files(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "toml" || extension == "csv") {
            found.push(path);
        }
    }
    found.sort();
    Ok(found)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=configs");
    let mut entries = String::new();
    for path in files(Path::new("configs"))? {
        let name = path.strip_prefix("configs")?.to_string_lossy().replace('\\', "/");
        entries +=
            &format!("({name:?}, include_str!(concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/configs/\", {name:?}))),\n");
    }
    Ok(std::fs::write(Path::new(&std::env::var("OUT_DIR")?).join("configs.rs"), format!("&[\n{entries}]"))?)
}
