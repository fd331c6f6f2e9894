"""The pages. A record's views appear as tabs in the order of this list."""

from app.pages import beats, bispectrum, diagnosis, filters, hilbert, record, spectra, vcg

VIEWS = [page.VIEW for page in (record, filters, beats, spectra, bispectrum, hilbert, vcg, diagnosis)]
