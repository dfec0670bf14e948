import pytest
from crews import crew_study

RIVER = "stream,joins,rkm\nMain,,0\nMain,,110\nCreek,Main,40\nCreek,,70\n"
REACHES = "reach,stream,from_rkm,to_rkm\nLower,Main,0,40\nUpper,Main,40,110\nCreek,Creek,,\n"
TAGS = """fish,released,stream,rkm,asleep_from,asleep_until
Homer,2021-06-15,Main,30,,
Rover,2021-06-15,Main,30,,
Dies,2021-06-15,Main,50,,
Vague,2021-06-15,Main,20,,
Sleeper,2021-06-15,Main,20,2021-11-01,2022-03-01
Caught,2021-06-15,Main,20,,
Silent,2021-06-15,Main,20,,
Late,2021-09-01,Main,60,,
"""
FIXES = """survey,date,fish,stream,rkm,reach,status
1,2021-07-20,Homer,Creek,60,,alive
2,2021-12-20,Homer,Main,10,,alive
3,2022-07-20,Homer,Creek,60.5,,alive
4,2022-08-30,Homer,Creek,64.5,,alive
1,2021-07-20,Rover,Main,50,,alive
2,2021-12-20,Rover,Creek,45,,alive
3,2022-07-20,Rover,Main,90,,alive
1,2021-07-20,Dies,Main,44,,alive
2,2021-12-20,Dies,Main,38,,dead
3,2022-07-20,Dies,Main,37,,dead
1,2021-07-20,Vague,,,Upper,alive
2,2021-12-20,Vague,,,,alive
3,2022-07-20,Vague,Main,23,,alive
1,2021-07-20,Sleeper,Main,20,,alive
3,2022-07-20,Sleeper,Main,28,,alive
2,2021-12-20,Late,Main,55,,alive
"""
SEASONS = "".join(
    f'[[seasons]]\nname = "{name}"\nstart = {start}\nend = {end}\n'
    for name, start, end in [
        ("Summer 2021", "2021-07-01", "2021-08-31"),
        ("Winter 2021-22", "2021-12-01", "2022-03-31"),
        ("Summer 2022", "2022-07-01", "2022-08-31"),
    ]
)


@pytest.fixture(scope="session")
def grayling_with(tmp_path_factory):
    """Eight fish on four surveys, in a river with one creek."""

    def study(settings="", **sheets):
        files = {"river.csv": RIVER, "reaches.csv": REACHES, "tags.csv": TAGS, "surveys/fixes.csv": FIXES}
        files["returns.csv"] = "fish,date,kind\nCaught,2021-10-01,sport\n"
        files |= {f"{name}.csv": text for name, text in sheets.items()}
        return crew_study(tmp_path_factory.mktemp("grayling"), files, SEASONS + settings)

    return study


@pytest.fixture(scope="session")
def grayling(grayling_with):
    return grayling_with()
