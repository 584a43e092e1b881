# A GitHub Actions workflow. Any other CI runs the same commands.
name: study
on: [push, pull_request]

jobs:
  study:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.15"
      # Set the repository variable REA_SIM to the wheel or git URL from which you install rea-sim.
      - run: pip install "${{ vars.REA_SIM }}"

      - name: The study, the deck and its files fit together
        run: rea-sim check study.toml --mock
      - name: A search runs from end to end on the mock
        run: rea-sim run study.toml --mock --budget 6

      # To make this store, run this where TRNSYS is, and commit the directory:
      #   rea-sim eval study.toml --store ci-store
      # From then on, the step fails if the deck or one of its files has changed since that run.
      - name: The real baseline is still that of the store
        if: hashFiles('ci-store/**') != ''
        run: rea-sim eval study.toml --offline --store ci-store --json
