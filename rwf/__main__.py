from rwf.cli import main

main()
