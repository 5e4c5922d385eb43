//! Signs the crate, for checkpoints.

fn main() -> std::io::Result<()> {
    epicycle_signature::emit()
}
