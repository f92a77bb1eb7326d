from app.options import CommonOptions


class HeatOptions(CommonOptions):
    pass
