from pvscope_cli.main import main

main()
