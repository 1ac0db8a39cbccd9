"""Time records: their spectra, and the modes that those show."""

from .fitting import fit_record, record_components, record_samples

__all__ = ["fit_record", "record_components", "record_samples"]
