# shellcheck shell=bash
# Building for Windows and running the result under Wine. It needs setup.sh.

windows=x86_64-pc-windows-gnu

# Makes `cargo_for_windows` work.
need_windows_rust() {
  need_rust
  need x86_64-w64-mingw32-gcc gcc-mingw-w64-x86-64-win32 mingw64-gcc mingw-w64
  windows_cargo=(cargo)
  windows_flags=(--target "$windows")

  if [ -d "$(rustc --print target-libdir --target "$windows")" ]; then
    return
  fi

  if has apt-get && [ -n "$(apt-cache search --names-only '^rust-web-src$')" ]; then
    need_debian_rust
  else
    say "Installing Rust's library for Windows with rustup."
    rustup target add "$windows"
  fi
}

# Debian has the source of a recent standard library, and the compiler that goes with it. They are
# unpacked under target/ and not installed, since their packages conflict with rustup's.
need_debian_rust() {
  local folder=${target:?}/tools/debian-rust
  local usr=$folder/usr library package object

  if [ ! -f "$folder/installed" ]; then
    say "Unpacking Debian's Rust into $folder."
    rm -rf "$folder"
    mkdir -p "$folder"

    library=$(apt-cache depends libstd-rust-web-dev | sed -n 's/.*Depends: //p')
    (cd "$folder" && apt-get download -qq rustc-web rust-web-{src,clippy} libstd-rust-web-dev "$library")
    for package in "$folder"/*.deb; do
      dpkg-deb --extract "$package" "$folder"
    done
    dpkg-deb --field "$folder/$library"_*.deb Depends | grep -o 'libllvm[0-9]*' >"$folder/installed"
    rm "$folder"/*.deb
  fi

  package=$(cat "$folder/installed")
  dpkg-query --status "$package" >/dev/null 2>&1 || install_package "$package"

  local compiler=(env "LD_LIBRARY_PATH=$usr/lib/$(cc -dumpmachine)" RUSTC_BOOTSTRAP=1)

  # The start-up objects, which -Zbuild-std does not make.
  mkdir -p "$usr/lib/rustlib/$windows/lib"
  for object in rsbegin rsend; do
    [ -f "$usr/lib/rustlib/$windows/lib/$object.o" ] ||
      "${compiler[@]}" "$usr/bin/rustc" --target "$windows" --emit=obj \
        -o "$usr/lib/rustlib/$windows/lib/$object.o" "$usr/lib/rustlib/src/rust/library/rtstartup/$object.rs"
  done

  windows_cargo=("${compiler[@]}" "RUSTC=$usr/bin/rustc" "PATH=$usr/bin:$PATH" cargo)
  windows_flags+=("-Zbuild-std=std,panic_unwind")
}

# cargo_for_windows COMMAND [ARGUMENT...]
cargo_for_windows() {
  "${windows_cargo[@]}" "$1" "${windows_flags[@]}" "${@:2}"
}
