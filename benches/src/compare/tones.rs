pub(super) fn measure() -> anyhow::Result<Vec<crate::figure::Figure>> {
    anyhow::bail!("not written yet")
}
