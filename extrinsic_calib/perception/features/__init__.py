"""Image features: tracking, and the relative pose of two views."""
