//! For the tests that each setting is in the manual.

/// `page` is in `docs/reference`.
#[track_caller]
pub(crate) fn assert_documents(page: &str, keys: &[impl AsRef<str>]) {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/reference");
    let text = std::fs::read_to_string(format!("{folder}/{page}")).unwrap();

    assert!(keys.len() > 3);
    for key in keys.iter().map(AsRef::as_ref) {
        assert!(text.contains(&format!("`{key}`")), "{page} lacks {key}");
    }
}
