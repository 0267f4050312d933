"""The release's number, apart from the package's root so that any module may import it."""

VERSION = "0.3.0"
