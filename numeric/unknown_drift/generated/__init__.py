"""Generated kernels. Rewrite them with `itokit regenerate --update-kernels`."""
