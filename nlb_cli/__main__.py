from nlb_cli.cli import main

main()
