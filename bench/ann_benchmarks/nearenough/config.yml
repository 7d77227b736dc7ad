float:
  euclidean: &definitions
    - &definition
      name: nearenough
      module: ann_benchmarks.algorithms.nearenough
      constructor: NearEnough
      docker_tag: ann-benchmarks-nearenough
      disabled: false
      base_args: ["@metric"]
      run_groups:
        grid: &grid
          args: [grid]
          query_args: [[0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999, 1]]
        graph:
          args: [graph]
          query_args: [[0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999]]
  angular: *definitions
bit:
  hamming:
    - <<: *definition
      run_groups:
        grid: *grid
