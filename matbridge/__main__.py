from matbridge.cli.main import main

main()
