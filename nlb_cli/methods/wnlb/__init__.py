"""Joint denoising and decompression, after Preciozzi et al. 2017."""
