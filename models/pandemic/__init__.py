"""The pandemic study of Riou et al. (2023), doi:10.1038/s41467-022-35770-9."""
