"""The built-in controllers. Each uses only public names, so `drm init --protocol FILE --from P` can hand it out."""
