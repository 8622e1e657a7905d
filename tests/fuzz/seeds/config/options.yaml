---
pixel_sigma_px: 1,5
window_poses: 1e1
loops: Yes
backend: once
vision:
  tracks: 120
  lucas_kanade: off
