from experiments.probability_collectives.comparisons import main

if __name__ == "__main__":
    main()
