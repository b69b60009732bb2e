"""The importer of the Open-PSA Model Exchange Format (Epstein and Rauzy 2008): its fault trees and their data."""
