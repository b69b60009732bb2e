"""The importer of the Open-PSA Model Exchange Format, version 2.0: its fault trees and their data."""
