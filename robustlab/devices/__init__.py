"""Device models and the papers' test functions. Import the module you need: `from robustlab.devices import saw`."""
