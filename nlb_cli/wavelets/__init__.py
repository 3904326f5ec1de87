"""Wavelet compression: the transforms, the codecs' quantisation, and its recovery from decoded pixels."""
